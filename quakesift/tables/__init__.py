"""Tables as people and spreadsheets write them: stations, velocity models and catalogues."""
