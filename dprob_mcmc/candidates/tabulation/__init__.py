"""A list of candidates of any kinds, each of which need only give its log density by draw.

That density is averaged over the draws once, and kept as a table on the reference's scale. The
scoring, the checks and the plots use the table, so a saved result needs no code.
"""
