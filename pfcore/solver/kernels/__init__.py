"""All compiled code. It is kept in one package because the cache is keyed on a hash of the package's files."""
