"""The one reader of what files say of themselves, by the CF conventions.

Members and observations both go through it: `files` opens arrays, `encoding` unpacks them,
`coordinates` finds what places them, and `units` and `times` say what their numbers mean.
Observations also have `errors` and `flags`.
"""
