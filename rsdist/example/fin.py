"""FIN1D: steady conduction along a straight cooling fin, by finite volumes.

    python -m rsdist.example.fin DECK

The fin loses heat from both faces by convection, and none from its tip and edges. The deck has one card a line, a
keyword and a number, in millimetres and otherwise in SI units. The report goes to standard output. Like many of its
kind, the program prints its errors there too, and exits with 0 after some of them.
"""

import math
import sys
from pathlib import Path

CARDS = ("LENGTH", "THICK", "WIDTH", "CONDUCT", "DENSITY", "HCOEF", "TBASE", "TAIR")
CELLS = 400
MAX_BIOT = 0.1  # above this, the temperature varies too much across the fin for a model of one dimension


class DeckError(Exception):
    pass


def read_deck(text: str) -> dict[str, float]:
    deck = {}
    for number, line in enumerate(text.splitlines(), 1):
        if not line.strip() or line.startswith("*"):
            continue
        keyword, _, value = line.strip().partition(" ")
        try:
            deck[CARDS[CARDS.index(keyword.upper())]] = float(value.upper().replace("D", "E"))
        except ValueError:
            raise DeckError(f"BAD CARD ON LINE {number}: {line.strip()}") from None
    for card in CARDS:
        if not math.isfinite(deck.get(card, math.nan)):
            raise DeckError(f"NO VALUE FOR {card}")
    return deck


def check_physics(deck: dict[str, float]) -> None:
    for card in CARDS:
        if deck[card] <= (-273.15 if card in ("TBASE", "TAIR") else 0):
            raise DeckError(f"{card} IS NOT PHYSICAL")
    if deck["HCOEF"] * deck["THICK"] / 2000 / deck["CONDUCT"] > MAX_BIOT:
        raise DeckError("BIOT NUMBER TOO LARGE FOR A THIN FIN")


def excess_temperatures(loss: float) -> list[float]:
    """(T - TAIR) / (TBASE - TAIR) at the nodes, where `loss` is a cell's convection over its conduction."""
    # The tridiagonal system, eliminated from the tip: each node is a share of the one before it.
    shares = [1 / (1 + loss / 2)]
    for _ in range(CELLS - 1):
        shares.append(1 / (2 + loss - shares[-1]))
    excess = [1.0]
    for share in reversed(shares):
        excess.append(excess[-1] * share)
    return excess


def fortran(value: float) -> str:
    """As the descriptor D17.9 writes it."""
    digits, exponent = f"{abs(value):.8e}".split("e")
    power = int(exponent) + 1 if value else 0
    return f"{'-' if value < 0 else ''}0.{digits.replace('.', '')}D{power:+03d}".rjust(17)


def report(deck: dict[str, float]) -> str:
    length, thickness, width = (deck[card] / 1000 for card in ("LENGTH", "THICK", "WIDTH"))
    excess = excess_temperatures(2 * deck["HCOEF"] / (deck["CONDUCT"] * thickness) * (length / CELLS) ** 2)
    efficiency = (sum(excess) - (excess[0] + excess[-1]) / 2) / CELLS
    rise = deck["TBASE"] - deck["TAIR"]
    lines = [f"{card:>13} {deck[card]:14.6f}" for card in CARDS]
    lines += ["", "  NODE      X (MM)       T (C)"]
    for node in range(0, CELLS + 1, CELLS // 10):
        lines.append(f"{node:6d}{deck['LENGTH'] * node / CELLS:12.4f}{deck['TAIR'] + rise * excess[node]:12.4f}")
    lines += [
        "",
        f" HEAT FLOW  (W) ={fortran(efficiency * 2 * deck['HCOEF'] * length * width * rise)}",
        f" FIN MASS   (G) ={fortran(1000 * deck['DENSITY'] * length * thickness * width)}",
        f" EFFICIENCY     ={fortran(efficiency)}",
        "",
        " NORMAL TERMINATION",
    ]
    return "\n".join(lines)


def main(arguments: list[str]) -> int:
    print(" F I N 1 D   STEADY CONDUCTION IN A STRAIGHT FIN\n")
    try:
        if len(arguments) != 1:
            raise DeckError("NAME ONE INPUT DECK")
        deck = read_deck(Path(arguments[0]).read_text(encoding="latin-1"))
    except (OSError, DeckError) as error:
        print(f" *** FATAL ERROR: {error}")
        return 1
    try:
        check_physics(deck)
        print(report(deck))
    except DeckError as error:
        print(f" *** FATAL ERROR: {error}")
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
