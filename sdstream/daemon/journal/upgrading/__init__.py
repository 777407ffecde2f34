"""The tables of the journal, from its first format to the present one."""
