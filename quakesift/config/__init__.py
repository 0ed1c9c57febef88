"""The project file: its keys (`models`) and how it is read (`loading`)."""
