"""An aggregator that offers 0.5 MW at 60 per ISP wherever flexibility is requested.

Usage: shapeshifter_aggregator.py PLATFORM_URL DSO_PUBLIC_KEY DOMAIN PORT, and the aggregator's
private key in SIGNING_KEY.
"""

import inspect
import logging
import os
import sys
from datetime import datetime, timedelta
from typing import Any

import shapeshifter_uftp as uftp
from fastapi.dependencies.models import Dependant

WATTS, PRICE_PER_ISP = 500_000, 60

# fastapi-xml 1.1, which the library's service runs on, reads what FastAPI has since removed.
if not hasattr(Dependant, "is_coroutine_callable"):
    Dependant.is_coroutine_callable = property(lambda own: inspect.iscoroutinefunction(own.call))


class Aggregator(uftp.ShapeshifterAgrService):
    def process_flex_request(self, request: uftp.FlexRequest) -> None:
        dso, talk = self.dso_client(request.sender_domain), request.conversation_id
        answered = {"conversation_id": talk, "flex_request_message_id": request.message_id}
        dso.send_flex_request_response(uftp.FlexRequestResponse(**answered))
        isps = [
            uftp.FlexOfferOptionISP(start=isp.start, power=WATTS if isp.max_power else -WATTS)
            for isp in request.isps
            if isp.disposition == "Requested"
        ]
        option = uftp.FlexOfferOption(
            option_reference="1",
            price=PRICE_PER_ISP * len(isps),
            min_activation_factor=0.1,
            isps=isps,
        )
        gate = datetime.fromisoformat(request.expiration_date_time)
        copied = ("isp_duration", "time_zone", "period", "congestion_point")
        dso.send_flex_offer(
            uftp.FlexOffer(
                **answered,
                **{name: getattr(request, name) for name in copied},
                expiration_date_time=(gate + timedelta(hours=1)).isoformat(),
                offer_options=[option],
            )
        )

    def process_flex_offer_response(self, response: uftp.FlexOfferResponse) -> None:
        print(f"Offer: {response.rejection_reason or response.result}", flush=True)

    def process_flex_order(self, order: uftp.FlexOrder) -> None:
        answered = {
            "conversation_id": order.conversation_id,
            "flex_order_message_id": order.message_id,
        }
        self.dso_client(order.sender_domain).send_flex_order_response(
            uftp.FlexOrderResponse(**answered)
        )
        watts = {isp.start: isp.power for isp in order.isps}
        print(f"Order: {watts} W for {order.price} {order.currency}", flush=True)

    def _show(self, message: Any) -> None:
        print(message, flush=True)

    process_d_prognosis_response = process_flex_offer_revocation_response = _show
    process_flex_reservation_update = process_flex_settlement = process_metering_response = _show
    process_agr_portfolio_query_response = process_agr_portfolio_update_response = _show


if __name__ == "__main__":
    url, dso_key, domain, port = sys.argv[1:]
    logging.getLogger("shapeshifter-uftp").setLevel(logging.WARNING)
    service = Aggregator(
        domain,
        os.environ["SIGNING_KEY"],
        key_lookup_function=lambda *_: dso_key,
        endpoint_lookup_function=lambda *_: f"{url}/shapeshifter/api/v3/message",
        host="127.0.0.1",
        port=int(port),
    )
    logging.getLogger("uvicorn.access").disabled = True
    service.run()
