"""What is shown of records: tables, verdicts, figures and the report."""
