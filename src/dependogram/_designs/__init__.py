"""Designs: which margins and subsets a test has, and how the null rearranges its rows."""
