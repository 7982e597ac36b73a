"""The public classes that join the packages below."""
