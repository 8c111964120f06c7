"""Experiments: `settings` are read, `building` makes objects of them, and `running` stores cycles.

`experiment` holds what is built, and `launch` is where Python and the command start a run.
"""
