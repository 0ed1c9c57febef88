"""A project file brought to life: its stations, model, engine and checks."""
