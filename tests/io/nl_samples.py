"""A small .nl file, and its binary form."""

import struct

# Maximise 3 - (x - 1)² - (y - 2)² with e = x² + y², e ≤ 1, x - y in [-5, 5], and y in [0, 4].
DISK = """g3 1 1 0\t# problem unknown
 2 2 1 1 0\t# vars, constraints, objectives, ranges, eqns
 1 1
 0 0
 2 2 2
 0 0 0 1
 0 0 0 0 0
 4 2
 0 0
 0 1 0 0 0
S5 1 scaling_factor
0 2.0
V2 0 0\t#e
o0
o5
v0
n2
o5
v1
n2
C0
v2
C1
n0
O0 1
o54
3
o16
o5
v0
n2
o16
o5
v1
n2
n-2
d1
0 1.5
x1
1 0.5
r
1 1
0 -5 5
b
3
0 0 4
k1
2
J0 2
0 0
1 0
J1 2
0 1
1 -1
G0 2
0 2
1 4.0
"""
BEST_X, BEST = [5**-0.5, 2 * 5**-0.5], 2 * 5**0.5 - 3


def binary(text, order="<", form="b"):
    integer = "q" if form == "h" else "i"
    lines = [line.partition("#")[0].strip() for line in text.splitlines()]
    lines[5] = f"0 0 {1 + (order == '>')} 1"
    data, segment = (form + "\n".join(lines[:10])[1:] + "\n").encode(), ""
    for line in lines[10:]:
        key = line[0] if line[0].isalpha() or segment in "rb" else ""
        segment, words = key if key.isalpha() else segment, line[len(key) :].split()
        data += key.encode()
        for place, word in enumerate(words):
            if key == "S" and place == 2:
                data += struct.pack(order + "i", len(word)) + word.encode()
            elif key == "n" or key.isdecimal() or (place and not key):
                data += struct.pack(order + "d", float(word))
            else:
                data += struct.pack(
                    order + ("h" if key == "o" and form != "b" else integer), int(word)
                )
    return data


def model(rows, n, shared=()):
    """A file with these rows, and defined variables, each a string of words in prefix order."""
    head = f"g3 1 1 0\n{n} {len(rows)} 0 0 0\n0 0\n0 0\n0 0 0\n0 0 0 1\n0 0 0 0 0\n0 0\n0 0"
    lines = [head, f"0 {len(shared)} 0 0 0"]
    for i, words in enumerate(shared):
        lines += f"V{n + i} 0 0", *words.split()
    for i, words in enumerate(rows):
        lines += f"C{i}", *words.split()
    return "\n".join([*lines, "r", *"3" * len(rows), "b", *"3" * n, ""])
