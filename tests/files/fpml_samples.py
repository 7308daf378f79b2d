"""Small FpML documents, written by hand so that they do not depend on our own writer."""

from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import ZipFile

import xmlschema

from tests.published import PUBLISHED

LEI = "529900EXAMPLE0000A37"
PARTIES = (
    f'<party id="a"><partyId>{LEI}</partyId><partyName>Alder Example</partyName></party>'
    '<party id="b"><partyId>BIRCH</partyId></party>'
)
FIXED = "<fixedRateSchedule><initialValue>0.02125</initialValue></fixedRateSchedule>"
FLOATING = """<floatingRateCalculation><floatingRateIndex>EUR-EURIBOR-Reuters</floatingRateIndex>
<indexTenor><periodMultiplier>6</periodMultiplier><period>M</period></indexTenor>
<spreadSchedule><initialValue>0.0015</initialValue></spreadSchedule></floatingRateCalculation>"""
FRA = """<fra><buyerPartyReference href="b"/><sellerPartyReference href="a"/>
<adjustedEffectiveDate>2031-01-15</adjustedEffectiveDate>
<adjustedTerminationDate>2031-04-15</adjustedTerminationDate>
<dayCountFraction>ACT/360</dayCountFraction>
<notional><currency>CHF</currency><amount>7000000.00</amount></notional>
<fixedRate>-0.004</fixedRate><floatingRateIndex>CHF-LIBOR-BBA</floatingRateIndex>
<indexTenor><periodMultiplier>3</periodMultiplier><period>M</period></indexTenor></fra>"""


def stream(payer, receiver, rate, every="6M", end="2035-03-20", currency="EUR", steps=""):
    frequency = f"<periodMultiplier>{every[:-1]}</periodMultiplier><period>{every[-1]}</period>"
    adjusted = """<businessDayConvention>MODFOLLOWING</businessDayConvention>
    <businessCenters><businessCenter>EUTA</businessCenter><businessCenter>GBLO</businessCenter>
    </businessCenters>"""
    return f"""<swapStream>
    <payerPartyReference href="{payer}"/><receiverPartyReference href="{receiver}"/>
    <calculationPeriodDates>
      <effectiveDate><unadjustedDate>2025-03-20Z</unadjustedDate></effectiveDate>
      <terminationDate><unadjustedDate>{end}</unadjustedDate>
        <dateAdjustments>{adjusted}</dateAdjustments></terminationDate>
      <calculationPeriodDatesAdjustments>{adjusted}</calculationPeriodDatesAdjustments>
      <calculationPeriodFrequency>{frequency}<rollConvention>20</rollConvention>
      </calculationPeriodFrequency></calculationPeriodDates>
    <paymentDates><paymentFrequency>{frequency}</paymentFrequency>
      <paymentDatesAdjustments>{adjusted}</paymentDatesAdjustments></paymentDates>
    <calculationPeriodAmount><calculation><notionalSchedule><notionalStepSchedule>
      <initialValue>5000000.00</initialValue>{steps}<currency>{currency}</currency>
      </notionalStepSchedule></notionalSchedule>{rate}<dayCountFraction>ACT/360</dayCountFraction>
    </calculation></calculationPeriodAmount></swapStream>"""


def swap(floating=FLOATING, further="", **of_fixed_leg):
    """Party a pays the fixed rate."""
    legs = stream("a", "b", FIXED, "1Y", **of_fixed_leg) + stream("b", "a", floating)
    return f"<swap>{legs}{further}</swap>"


def trade(product=None, id="1"):
    ids = "".join(
        f'<partyTradeIdentifier><partyReference href="{party}"/>'
        f"<tradeId>{party.upper()}{id}</tradeId></partyTradeIdentifier>"
        for party in "ab"
    )
    return f"<trade><tradeHeader>{ids}</tradeHeader>{product or swap()}</trade>"


def document(content=None, root="dataDocument", parties=PARTIES):
    namespace = "http://www.fpml.org/FpML-5/confirmation"
    return (
        f'<{root} xmlns="{namespace}">{trade() if content is None else content}{parties}</{root}>'
    )


def cb202(*entries):
    """Each is a trade's id, its account and its status."""
    trades = "".join(
        f'<CCPTradeId id="{id}">'
        + document(
            parties=f'{PARTIES}<account id="c"><accountId>BIRCH_{account}</accountId>'
            '<accountBeneficiary href="b"/></account>'
        )
        + f"<CCPStatus>{status}</CCPStatus></CCPTradeId>"
        for id, account, status in entries
    )
    return (
        '<Report xmlns="http://www.eurexchange.com/EurexIRSFullInventoryReport"><CM><rptSubHdr>'
        f"<membId>BIRCH</membId><globalLEId>{LEI}</globalLEId></rptSubHdr>{trades}</CM></Report>"
    )


@cache
def schema():
    with TemporaryDirectory() as folder:
        ZipFile(PUBLISHED / "fpml/schema-5-11-confirmation.zip").extractall(folder)
        return xmlschema.XMLSchema(
            Path(folder, "fpml-main-5-11.xsd"), validation="lax", allow="local"
        )
