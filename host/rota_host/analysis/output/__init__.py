"""The analysis as text, JSON, plots and a report. Nothing that computes imports from here."""
