"""The board's file system, as the store needs it."""

import os


class FlashFiles:
    def names(self) -> list[str]:
        return list(os.listdir())

    def read(self, name: str) -> bytes:
        with open(name, "rb") as file:
            data: bytes = file.read()
        return data

    def write(self, name: str, data: bytes) -> None:
        with open(name, "wb") as file:
            file.write(data)

    def rename(self, old: str, new: str) -> None:
        os.rename(old, new)
