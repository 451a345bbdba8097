"""The values of parameters as the user, the simulator and the store see them."""

ParameterValue = float | str  # text is for a choice, such as a material; a whole number is an int
ParameterValues = dict[str, ParameterValue]  # one point, by the parameters' names


def entry_names(name: str, size: int | None) -> list[str]:
    """The parameters that an entry of `parameters` stands for: itself, or k[0], k[1] and so on."""
    return [name] if size is None else [f"{name}[{index}]" for index in range(size)]


def without_index(name: str) -> str:
    """k for k[3]; any other name as it is."""
    return name.partition("[")[0]
