"""From a table to bins or numbers. Only this package knows about data frames."""
