"""What people are shown of a catalogue, as plain values: the documents of the JSON API and of the report."""
