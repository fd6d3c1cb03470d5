__version__ = "0.1.0"

# Layout of saved fits and operators. Raise it only together with a migration and a fixture.
FORMAT_VERSION = 1
