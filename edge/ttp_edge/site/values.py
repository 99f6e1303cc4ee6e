"""Value types that the site file's sections share. A description is the remedy for a wrong value."""

from typing import Annotated

from msgspec import Meta, Struct


class Section(Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    pass


# Ids become MQTT topic levels, so the characters that mean something there are out.
Id = Annotated[
    str,
    Meta(
        pattern=r"\A(?!\s)[^/+#\x00-\x1f\x7f-\x9f]{1,100}(?<!\s)\Z",
        description='give a name in quotes, such as "north-1", without / + # or outer spaces',
    ),
]
Ids = Annotated[tuple[str, ...], Meta(description='list ids in quotes, such as ["a", "b"]')]
Text = Annotated[str, Meta(pattern=r"\A[^\x00-\x1f\x7f-\x9f]*\Z", description="give one line of text in quotes")]
File = Annotated[str, Meta(min_length=1, description="give a path in quotes, absolute or relative to the site file")]
Switch = Annotated[bool, Meta(description="write true or false, without quotes")]
Positive = Annotated[float, Meta(gt=0, lt=1e6, description="give a number above zero, without quotes")]
Share = Annotated[float, Meta(gt=0, le=1, description="give a share above 0 and at most 1, such as 0.5")]
Seconds = Annotated[int, Meta(ge=1, le=3600, description="give whole seconds from 1 to 3600")]
Delay = Annotated[int, Meta(ge=0, le=7200, description="give whole seconds from 0 to 7200")]
Port = Annotated[int, Meta(ge=1, le=65535, description="give a port number from 1 to 65535")]
