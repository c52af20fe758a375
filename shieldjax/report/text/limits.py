"""What each model leaves out, for a reader who has only the report."""

_GREY = "Surfaces are grey and diffuse, and each is at one temperature."
_FLAT = "The model is one-dimensional: ends, edges, seams and supports are left out."
_FINISH = "Emissivity varies twofold with finish, and the heat varies with it."
_VACUUM = "Nothing conducts: there are no spacers and no gas."
_MEASURED = "On four measured blankets, the layer model gave 0.27 to 2.1 times the true flux."
_SLAB = (
    "The layer is uniform, with a refractive index of 1 and optics that do not follow temperature.",
    "It is one-dimensional, and nothing convects inside it.",
)

LIMITS = {
    "stack": (_GREY, _VACUUM, _FLAT, _FINISH, "Each emissivity is read at one temperature."),
    "perforated_emitter": (_GREY, "The wall and its screen share one temperature and emissivity."),
    "response": (_GREY, _VACUUM, _FINISH, "There is one plane shield, between steady walls."),
    "transient": (_GREY, _VACUUM, _FLAT, _FINISH, "Nothing melts."),
    "mli": (_GREY, _FLAT, _FINISH, _MEASURED, "Gas only conducts. The spacer law is silk net's."),
    "lockheed": (
        "It is a correlation for plane blankets of aluminised Mylar, and is second-hand.",
        "Blankets on large tanks are reported to leak 1.6 to 4 times more.",
    ),
    "cryostat": (
        "Each stage is at one temperature, with grey and diffuse surfaces.",
        "Seams and openings count only through degradation. Radiation down a neck is left out.",
        "A support touches nothing between its two stages, and the vapour does not cool it.",
        _MEASURED,
        _FINISH,
    ),
    **dict.fromkeys(["slab_optics", "slab_steady", "slab"], _SLAB),
}
