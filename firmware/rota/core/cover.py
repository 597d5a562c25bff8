"""Which channels must run, so that the load has enough of them after the loss of any one channel or feed.

`needed` is the number that carry the load. A feed is *vital* if the other feeds have fewer than that. Its
loss cannot be covered, and the best that can be done is to run every channel on the others.
"""

from rota.core.masks import bit, count, mask_of
from rota.core.settings import Settings


def how_many(settings: Settings, usable: int, needed: int) -> int:
    """The fewest that give cover. `usable` may hold fewer than that."""
    return _size_and_shares(settings, usable, needed)[0]


def pick(settings: Settings, queue: list[int], usable: int, needed: int) -> int:
    """The first so many usable channels of the queue, passing over those whose feed has its share."""
    running, places = _size_and_shares(settings, usable, needed)
    if running >= count(usable):
        return usable
    picked = 0
    for channel in queue:
        mask = 1 << channel - 1
        if not mask & usable:
            continue
        if places:
            feed = settings.feed_of[channel - 1]
            if places[feed] <= 0:
                continue
            places[feed] -= 1
        picked |= mask
        running -= 1
        if not running:
            break
    return picked


def exchange(settings: Settings, queue: list[int]) -> "tuple[int, int] | None":
    """A cold channel, and the first running one that it can stand in for. None if all have to run."""
    usable, needed = mask_of(queue), settings.main_channels
    running = pick(settings, queue, usable, needed)
    _, shares = _size_and_shares(settings, usable, needed)
    open_feeds = sum(feed for feed, share in zip(settings.feeds, shares) if count(running & feed) < share)
    for outgoing in queue:
        if bit(outgoing) & running:
            fitting = open_feeds | settings.feeds[settings.feed_of[outgoing - 1]] if shares else usable
            for incoming in queue:
                if bit(incoming) & fitting & ~running:
                    return incoming, outgoing
    return None


def vital_feeds(settings: Settings, channels: int, needed: int) -> list[int]:
    """The feeds, by index, whose loss would leave too few of `channels`."""
    return [index for index, feed in enumerate(settings.feeds) if count(channels & ~feed) < needed]


def lacking(settings: Settings, usable: int, needed: int) -> int:
    """The other channels that would improve the cover, if they were usable too. 0 if it is whole."""
    missing = (1 << settings.channels) - 1 & ~usable
    if count(usable) < needed + settings.hot_spares:
        return missing
    helpful = 0
    for index in vital_feeds(settings, usable, needed):
        helpful |= missing & ~settings.feeds[index]
    return helpful


def _size_and_shares(settings: Settings, usable: int, needed: int) -> tuple[int, list[int]]:
    """How many run, and for each feed the most of them that may be on it."""
    running, total = needed + settings.hot_spares, count(usable)
    sizes = [count(usable & feed) for feed in settings.feeds]
    while True:
        shares = [min(size, running - min(needed, total - size)) for size in sizes]
        if not shares or running >= total or sum(shares) >= running:
            return running, shares
        running += 1
