"""One module for each way of writing histories in a table. Each reduces its rows to spells."""
