"""The method of the paper: collocated indicator cokriging."""
