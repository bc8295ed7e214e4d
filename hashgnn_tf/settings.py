"""Dataclass fields that carry their own help, so that flags and arguments cannot drift apart."""

import dataclasses
from collections.abc import Collection
from typing import Any, TypeVar

from hashgnn_tf.errors import InputError

Settings = TypeVar("Settings")


def setting(default: Any, description: str) -> Any:
    return dataclasses.field(default=default, metadata={"help": description})


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    if value not in list(choices):
        named = ", ".join(str(choice) for choice in choices if choice is not None)
        raise InputError(f"{name} must be one of {named}. Received: {value!r}")


def from_keywords(kind: type[Settings], keywords: dict[str, Any]) -> Settings:
    """Builds a settings dataclass, and lists the valid names if one is misspelt."""
    names = [field.name for field in dataclasses.fields(kind)]  # type: ignore[arg-type]
    for name in keywords:
        check_choice("An option's name", name, names)
    return kind(**keywords)
