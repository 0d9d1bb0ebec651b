"""Reading the tables that users bring, however they were saved."""
