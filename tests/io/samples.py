"""One small problem in each text format. Its maximum is 22.5, at (2, 3, -1)."""

MPS = """\
* café
NAME          SAMPLE
OBJSENSE
    MAX
ROWS
 N  PROFIT
 L  LIMIT
 E  LINK
COLUMNS
    =X        PROFIT             4.0   LIMIT              1.0
    Y         PROFIT             6.0   LIMIT              1.0
    Y         LINK               1.0
    Z         PROFIT            -1.0   LINK               1.0
RHS
    RHS       PROFIT            -2.0   LIMIT              5.0
    RHS       LINK               2.0
RANGES
    RNG       LIMIT              4.0
BOUNDS
 UP BND       Y                  3.0
 MI BND       Z
QUADOBJ
    =X        =X                -1.0
    Y         Y                 -1.0
ENDATA
"""
LP = """\
\\ café
Maximize
 obj: 4 x + 6 y - z + [ - x^2 - y^2 ] / 2 + 2
Subject To
 limit: x + y <= 5
 link: y + z = 2
Bounds
 y <= 3
 z free
End
"""
