"""From the broker to the database, and receipts back."""
