"""The peer: a FastAPI route that inserts one row with SQLAlchemy, and one that reads one."""

import os

from fastapi import FastAPI
from pydantic import BaseModel
from sqlalchemy import create_engine
from sqlalchemy.orm import DeclarativeBase, Mapped, Session, mapped_column


class Bid(BaseModel):
    id: str
    bus: int
    period: int
    direction: str
    quantity_mw: float
    price_per_mwh: float


class Base(DeclarativeBase):
    pass


class BidRow(Base):
    __tablename__ = "bare_bids"

    id: Mapped[str] = mapped_column(primary_key=True)
    bus: Mapped[int]
    period: Mapped[int]
    direction: Mapped[str]
    quantity_mw: Mapped[float]
    price_per_mwh: Mapped[float]


app = FastAPI()
engine = create_engine(os.environ["BARE_DATABASE_URL"], pool_size=40)
Base.metadata.create_all(engine)


@app.post("/bids", status_code=201)
def post_bid(bid: Bid) -> dict[str, int]:
    with Session(engine) as session, session.begin():
        session.add(BidRow(**dict(bid)))
    return {"accepted": 1}


@app.get("/bids/{bid_id}")
def get_bid(bid_id: str) -> Bid:
    with Session(engine) as session:
        return Bid.model_validate(session.get_one(BidRow, bid_id), from_attributes=True)
