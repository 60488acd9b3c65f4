"""Tables, labels and exports."""
