"""What all results share: summaries, datasets, sheets, figures and the report. It knows no job."""
