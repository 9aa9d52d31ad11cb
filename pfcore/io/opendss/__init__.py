"""OpenDSS scripts. The peculiarities of their language and models stay in this package."""
