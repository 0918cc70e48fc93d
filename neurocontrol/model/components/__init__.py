"""Plants and controllers: the base classes that users write against."""
