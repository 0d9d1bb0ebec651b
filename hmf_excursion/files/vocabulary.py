"""The words and limits that describe a file. Importing them imports no reader."""

MAX_ROWS = 2_000_000

#: A unit of length, as (its size in Mpc, its power of h). Mpc/h is (1, -1).
Length = tuple[float, int]
K_UNITS: dict[str, Length] = {
    "h/Mpc": (1, -1),
    "1/Mpc": (1, 0),
    "h/kpc": (1e-3, -1),
    "1/kpc": (1e-3, 0),
}
#: What a ratio to cold dark matter may be a ratio of.
RATIOS = {"amplitude": "T/T_CDM", "power": "P/P_CDM"}
QUANTITIES = {"power": "P(k)", "delta2": "Δ²(k) = k³P/2π²"}
