"""Many conditions: run across cores or ranks, saved as they finish, and resumed."""
