"""The models and their sizes."""

from functools import partial

from . import models

UNSEEN = " †"
"""It marks the models that were added after the solver had been tuned."""

GRIDS = {
    name: partial(models.grid, name=name)
    for name in ("2000_goc", "2383wp_k", "2869_pegase", "4661_sdet", "10000_goc")
}
CONTROL = {
    "pendulum": partial(models.pendulum, n=16_000),
    "rocket": partial(models.rocket, n=6400),
    "steering": partial(models.steering, n=6400),
    "oscillator": partial(models.oscillator, n=8000),
    f"cart{UNSEEN}": partial(models.cart, n=4000),
    f"tank{UNSEEN}": partial(models.tank, n=12_000),
}
PDES = {
    "heating, square": partial(models.heating, side=150, dimensions=2),
    "ignition, square": partial(models.ignition, side=200, dimensions=2),
    "heating, cube": partial(models.heating, side=20, dimensions=3),
    "ignition, cube": partial(models.ignition, side=24, dimensions=3),
    f"harvest, square{UNSEEN}": partial(models.harvest, side=120, dimensions=2),
    f"harvest, cube{UNSEEN}": partial(models.harvest, side=22, dimensions=3),
}
FILES = {name: GRIDS[name] for name in ("4661_sdet", "10000_goc")} | CONTROL | PDES
_TUNED = """
LUKVLE1_5000 LUKVLE2_5000 LUKVLE3_5000 LUKVLE5_5000 LUKVLE6_4999 LUKVLE7_5000 LUKVLE8_5000
LUKVLE9_5000 LUKVLE10_5000 LUKVLE11_5000 LUKVLE12_5001 LUKVLE13_5000 LUKVLE14_5000 LUKVLE15_5001
LUKVLE16_5001 LUKVLE17_5001 LUKVLE18_5001 LUKVLI1_5000 LUKVLI2_5000 LUKVLI3_5000 LUKVLI5_5000
LUKVLI6_4999 LUKVLI7_5000 LUKVLI8_5000 LUKVLI9_5000 LUKVLI10_5000 LUKVLI11_5000 LUKVLI12_5001
LUKVLI13_5000 LUKVLI14_5000 LUKVLI15_5001 LUKVLI16_5001 LUKVLI17_5001 LUKVLI18_5001 CATMIX_1600
CAMSHAPE_5000 CLNLBEAM_1666 CORKSCRW_500 DRUGDIS_1666 DTOC1NA_833 DTOC1ND_833 DTOC2_833
DTOC4_1666 DTOC5_2500 DTOC6_2500 GASOIL_200 GILBERT_5000 JUNKTURN_500 MANNE_1666 OPTMASS_833
ORTHRDM2_2500 ORTHREGA_5 ORTHREGC_2500 ORTHREGD_2500 ORTHREGF_40 READING1_2500 READING3_2500
READING9_2500 SREADIN3_2500 SVANBERG_5000 TRAINH_1250 UBH5_500 ZAMB2_30 COSHFUN_1666
CATENARY_1666
"""
_LATER = """
DTOC1NB_833 DTOC1NC_833 ORTHRGDM_2500 ORTHRGDS_2500 ORTHRDS2_2500 RDW2D51F_48 RDW2D52U_48
READING4_5000 READING5_5000 LUKVLE4_5000 LUKVLI4_5000 ALJAZZAF_5000 SINROSNB_5000 DRUGDISE_833
HANGING_40_40
"""
CUTEST = _TUNED.split() + [name + UNSEEN for name in _LATER.split()]
