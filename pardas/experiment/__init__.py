"""Experiments: `settings` are read, `building` makes objects of them, and `running` stores cycles.

`assembly` joins the parts into an `experiment`, and `launch` is where Python and the command start
a run.
"""
