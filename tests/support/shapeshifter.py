"""An aggregator that is the shapeshifter-uftp library's own service and client, on loopback."""

import base64
import itertools
import json
from datetime import UTC, datetime, timedelta

import shapeshifter_uftp as uftp
from nacl.bindings import crypto_sign_seed_keypair

from examples import shapeshifter_aggregator as example
from flexclear.contracts.flex.api import NewCall
from flexclear.contracts.flex.uftp import NewCongestionPoint, NewParty
from tests.support.servers import eventually, free_port

PATH, POINT = "/shapeshifter/api/v3/message", "ean.871685900012636543"
_numbers = itertools.count(1)


def key_pair(seed):
    """Public and private."""
    return [base64.b64encode(key).decode() for key in crypto_sign_seed_keypair(bytes([seed]) * 32)]


DSO_PUBLIC, DSO_PRIVATE = key_pair(0)
SIGNING_KEYS = json.dumps({f"dso{number}.example": DSO_PRIVATE for number in range(1, 100)})


class _Service(example.Aggregator):
    def _process_message(self, message, sender_role):
        self.inbox.append(message)


class Aggregator:
    """`resources` are name, bus and MW. The market's DSO is registered with it."""

    def __init__(self, market, resources=(("E871685900000000001", 3, 5),)):
        number, server = next(_numbers), market.server
        self.market, self.horizon, self.inbox = market, market.schedule.horizon, []
        self.domain, self.dso_domain = f"agr{number}.example", f"dso{number}.example"
        (public, self.key), self.port, self.url = key_pair(number), free_port(), server.url + PATH
        self.user, self.admin = server.join("aggregator"), server.user(server.admin_key).flex.uftp
        for name, bus, mw in resources:
            resource = self.user.flex.register_resource(market.grid.id, name, bus, mw, ["up"])
            market.dso.flex.approve_resource(resource.id)
        endpoint = f"http://127.0.0.1:{self.port}{PATH}"
        self.party = NewParty(role="AGR", domain=self.domain, public_key=public, endpoint=endpoint)
        self.admin.put_party(self.user.id, self.party)
        dso = NewParty(role="DSO", domain=self.dso_domain, public_key=f"cs1.{DSO_PUBLIC}")
        self.admin.put_party(market.dso.id, dso)
        point = NewCongestionPoint(address=POINT, grid_id=market.grid.id, buses=[2, 3])
        market.dso.flex.uftp.add_congestion_point(point)

    def __enter__(self):
        self.service = _Service(
            self.domain,
            self.key,
            key_lookup_function=lambda *_: DSO_PUBLIC,
            endpoint_lookup_function=lambda *_: self.url,
            host="127.0.0.1",
            port=self.port,
        )
        self.service.inbox, self.client = self.inbox, self.service.dso_client(self.dso_domain)
        self.service.run_in_thread()
        return self

    def __exit__(self, *_):
        self.service.stop()

    def next(self, kind):
        found = eventually(
            lambda: [message for message in self.inbox if type(message) is kind], 60
        )[0]
        self.inbox.remove(found)
        return found

    def ask(self, message):
        """The reason for its rejection, or None."""
        self.client._send_message(message)
        response = self.next(uftp.uftp.request_response_map[type(message)])
        assert response.conversation_id == message.conversation_id
        assert (response.result == "Accepted") == (response.rejection_reason is None)
        return response.rejection_reason

    def called(self, **terms):
        """A new call, and its request."""
        gate = datetime.now(UTC) + timedelta(hours=1)
        new = NewCall(schedule_id=self.market.schedule.id, gate_at=gate, **terms)
        return self.market.dso.flex.open_call(new), self.next(uftp.FlexRequest)

    def day(self):
        return {
            "isp_duration": f"PT{self.horizon.period_minutes}M",
            "time_zone": self.horizon.timezone,
            "period": str(self.horizon.day),
        }

    def offer(self, request, *options, **changes):
        given = self.day() | {
            "congestion_point": POINT,
            "conversation_id": request.conversation_id,
            "flex_request_message_id": request.message_id,
            "expiration_date_time": (datetime.now(UTC) + timedelta(hours=2)).isoformat(),
            "offer_options": list(options),
        }
        return uftp.FlexOffer(**given | changes)

    def prognosis(self, watts, revision=1, count=None, but=None):
        """The same watts all day, `but` for those given by ISP."""
        isps = [
            uftp.DPrognosisISP(start=1, duration=count or self.horizon.period_count, power=watts)
        ]
        if but:
            periods = range(1, self.horizon.period_count + 1)
            isps = [uftp.DPrognosisISP(start=at, power=but.get(at, watts)) for at in periods]
        return uftp.DPrognosis(**self.day(), congestion_point=POINT, revision=revision, isps=isps)

    def metering(self, ean, revision=1, **profiles):
        return uftp.Metering(
            **self.day(),
            ean=ean,
            revision=revision,
            profiles=[
                uftp.MeteringProfile(
                    profile_type=uftp.MeteringProfileEnum(kind),
                    unit=uftp.MeteringUnit("kW" if kind == "Power" else "kWh"),
                    isps=[uftp.MeteringISP(start=at, value=value) for at, value in values.items()],
                )
                for kind, values in profiles.items()
            ],
        )


def option(price, watts_by_isp, least=1, name="a", duration=1):
    return uftp.FlexOfferOption(
        option_reference=name,
        price=price,
        min_activation_factor=least,
        isps=[
            uftp.FlexOfferOptionISP(start=start, duration=duration, power=watts)
            for start, watts in watts_by_isp.items()
        ],
    )
