"""The values of parameters as the user, the simulator and the store see them."""

ParameterValue = float | str  # text is for a choice, such as a material
ParameterValues = dict[str, ParameterValue]  # one point, by the parameters' names
