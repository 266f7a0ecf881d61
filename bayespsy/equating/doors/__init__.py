"""What users call. A door reads its arguments once, and hands them down."""
