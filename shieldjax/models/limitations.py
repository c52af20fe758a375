"""Sentences that several models list among their `Traits.limitations`."""

GREY = "Surfaces are grey and diffuse, and each is at one temperature."
FLAT = "The model is one-dimensional: ends, edges, seams and supports are left out."
FINISH = "Emissivity varies twofold with finish, and the heat varies with it."
VACUUM = "Nothing conducts: there are no spacers and no gas."
MEASURED = "On four measured blankets, the layer model gave 0.27 to 2.1 times the true flux."
UNIFORM_SLAB = (
    "The layer is uniform, with a refractive index of 1 and optics that do not follow temperature.",
    "It is one-dimensional, and nothing convects inside it.",
)
