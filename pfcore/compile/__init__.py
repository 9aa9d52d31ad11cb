"""From a `Network` to a `Model`. This is the only package that knows both."""
