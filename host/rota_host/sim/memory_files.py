"""The twin's flash: files in memory, with littlefs's promise that a write happens whole or not at all."""


class PowerCut(BaseException):
    """Not an Exception, because firmware cannot catch the loss of its own supply."""


class MemoryFiles:
    def __init__(self) -> None:
        self.contents: dict[str, bytes] = {}
        self.cut: str | None = None  # cut the power "before" or "after" the next write commits
        self.writes = 0

    def names(self) -> list[str]:
        return list(self.contents)

    def read(self, name: str) -> bytes:
        return self.contents[name]

    def write(self, name: str, data: bytes) -> None:
        cut, self.cut = self.cut, None
        self.contents.setdefault(name, b"")  # creating the file is a commit of its own
        if cut != "before":
            self.contents[name] = data
            self.writes += 1
        if cut:
            raise PowerCut

    def rename(self, old: str, new: str) -> None:
        self.contents[new] = self.contents.pop(old)
