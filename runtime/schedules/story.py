"""What came of each step of a schedule, in plain words."""

from collections.abc import Iterable, Iterator

from ...broker.messages import Addressed, GuardMessage, Message, Placement, Status, Token
from ...game.catalogue import Files
from ...topologies.scenario import Scenario
from ...topologies.settings.durations import format_duration
from ...topologies.tables.findings import name_some
from .scripted import Happening, Move

_BEATS = {
    "": "says everything again",
    "placement": "repeats its placement",
    "status": "tells the coordinator its status again",
    "guard": "lets its guard repeat itself",
}
_DOINGS = {"wake": "wakes", "crash": "crashes", "recover": "starts again with a new cache"}


class Story:
    """Give it the happenings of one run, in order."""

    def __init__(self, scenario: Scenario) -> None:
        self._ids, self._labels = scenario.ids, scenario.files.labels
        self._converged = False

    def tell(self, happening: Happening) -> str:
        """Return a sentence or a few."""
        step = happening.step
        drawn = f" It draws {step.draw:g}." if happening.drew and step.draw is not None else ""
        sentences = [f"{self._opening(happening)}.{drawn}", *map(self._move, happening.moves)]
        sentences += self._sendings(happening)
        if step.verb == "wake" and len(sentences) == 1:
            sentences.append(
                "It could gain, but holds back." if happening.refused else "It sees no gain."
            )
        if happening.converged != self._converged:
            self._converged = happening.converged
            verb = 'says "converged"' if self._converged else "withdraws its verdict"
            sentences.append(f"The coordinator {verb}.")
        return " ".join(sentences)

    def _opening(self, happening: Happening) -> str:
        step, message = happening.step, happening.message
        if step.verb == "wait":
            return f"Nothing happens for {format_duration(step.seconds)}"
        if message is None:
            doing = _BEATS[step.kind] if step.verb == "beat" else _DOINGS[step.verb]
            return f"{step.stations[0]} {doing}"
        sender, receiver = (*step.stations, "The coordinator")[:2]
        if step.verb in ("deliver", "report"):
            return f"{receiver} gets {self._named(message)} from {sender}"
        fate = "loses" if step.verb == "lose" else "duplicates"
        return f"The link from {sender} to {receiver} {fate} {self._named(message)}"

    def _move(self, move: Move) -> str:
        before, after, event = move.before, move.placement.files, move.event
        changes = (
            ("drops", set(before).difference(after)),
            ("takes", set(after).difference(before)),
        )
        what = " and ".join(f"{verb} {self._files(files)}" for verb, files in changes if files)
        if event.harmful or event.gain > 0:
            way = "falls" if event.harmful else "rises"
            effect = f"{way} from {event.hit - event.gain:.6f} to {event.hit:.6f}"
        else:
            effect = "stays as it is"
        return f"It {what}, and the hit probability {effect}."

    def _sendings(self, happening: Happening) -> Iterator[str]:
        """A move's announcement goes without saying."""
        receivers: dict[str, list[str]] = {}
        for flight in happening.sent:
            if isinstance(flight.message, Addressed):
                names = receivers.setdefault(self._named(flight.message), [])
                names.append(self._ids[flight.receiver])
        for what, names in receivers.items():
            yield f"It sends {what} to {name_some(names)}."

    def _named(self, message: Message) -> str:
        if isinstance(message, Placement):
            return f"the placement with {self._files(message.files)}"
        if isinstance(message, Token):
            return "the token" if message.want is None else "a request for the token"
        if isinstance(message, GuardMessage):
            data = repr(message.data)[1:]
            return f"the message {data if len(data) <= 60 else data[:59] + '…'}"
        if isinstance(message, Status):
            return f"the status {'settled' if message.settled else 'not settled'}"
        return "the notice of a death"

    def _files(self, files: Iterable[int]) -> str:
        ordered: Files = tuple(sorted(files))
        if not ordered:
            return "no file"
        return f"file{'s' * (len(ordered) > 1)} {name_some(self._labels(ordered))}"
