"""From [observations] to each time's data.

A `feed` is one source. It reads a `batch` from each file, which `placement` puts on the state.
`timeline` gives each batch's times their cycles, and `measurements` streams them.
"""
