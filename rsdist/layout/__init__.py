"""The one reader of tables: from lines of text to named columns of cells. It knows no file and no study.

`finder.find_layout` decides where the names and the rows are, or refuses. `follower.read_body` then follows the rows
down. `tables/` calls them for a user's file, and `simulator/outputs/` for a table inside a simulator's output.

These modules only parse: keys, lines, dialect, layout, blocks, body and stamps. `doubts` only warns or refuses. The
others guess, and a key overrules each guess.
"""
