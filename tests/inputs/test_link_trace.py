"""Recorded delays and losses."""

import re
from math import inf

import pytest

from bandmarket.errors import InputError
from orchestrator.inputs import read_link_trace
from orchestrator.inputs.link_trace import link_trace_of


@pytest.mark.parametrize(
    "text",
    [
        "delay_ms\n12.5\nlost\n20\n",
        'delay_ms\n12.5\n""\n20\n',
        "Delay (ms)\n12,5\nLOST\n20\n",
        "Run of 3 May\nseq,latency_us\n7,12500\n8,\n9,20000\n",
        "delay [s];lost\n0,0125;0\n-1;1\n0,02;0\n",
        "delay\tdropped\n12.5 ms\tfalse\n\ttrue\n0.02s\tfalse\n",
        "delayMs,received\n12.5,yes\n0,no\n20,yes\n",
        "sent,received,delay_ms\n1.5,1.5125,12.5\n2.5,,\n3.5,3.52,20\n",
        "seq,RTT_IN_MS\n,ms\n1,25\n2,lost\n3,40\n",
        "12.5ms\ntimeout\n20 ms\n",
    ],
)
def test_a_trace_gives_seconds_and_infinity_for_a_loss(write, text):
    assert read_link_trace(write(text)).tolist() == pytest.approx([0.0125, inf, 0.02])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("delay\n12\n", "row 2.*found '12'; expected a delay .* with a unit"),
        ("time_ms\n12\n", "no heading such as delay_ms or rtt_ms"),
        ("delay_ms\n-1\n", "found '-1'"),
        ("delay_ms\n1\n\n2\n", "row 3: holds no delay"),
        ("delay_ms\n", "no rows of data"),
        ("delay (min)\n1\n", "the unit is 'min'"),
        (
            "delay_ms\n1,234\n",
            "decimals or thousands; say which with decimal=point in --trace-columns",
        ),
        ("delay_ms,lost\n,0\n", "row 2, column 2 .*the row has no delay"),
        ("delay_ms,lost\n5,0.3\n", "found '0.3'"),
        ("seq,delay_ms\n1,5\n2,5\n4,5\n", "row 4.*found '4'; expected 3"),
        ("delay_ms,latency_ms\n1,2\n", "could each be the delay"),
        pytest.param("delay_ms\n" + "1\n" * 100_001, "at most 100,000", id="too long"),
    ],
)
def test_a_wrong_or_ambiguous_trace_is_refused(write, text, message):
    with pytest.raises(InputError, match=message):
        read_link_trace(write(text))


def reply(number, ms):
    return f"64 bytes from 192.0.2.1: icmp_seq={number} ttl=60 time={ms} ms\n"


LINUX = "PING h (192.0.2.1) 56(84) bytes of data.\n"
WINDOWS = """
Pinging h [192.0.2.1] with 32 bytes of data:
Reply from 192.0.2.1: bytes=32 time=8ms TTL=54
Reply from 192.0.2.9: Destination host unreachable.
Reply from 192.0.2.1: bytes=32 time<1ms TTL=54

Ping statistics for 192.0.2.1:
    Packets: Sent = 3, Received = 3, Lost = 0 (0% loss),
Approximate round trip times in milli-seconds:
    Minimum = 0ms, Maximum = 8ms, Average = 4ms
"""
RUSSIAN = """
Обмен пакетами с 192.0.2.1 по с 32 байтами данных:
Ответ от 192.0.2.1: число байт=32 время=8мс TTL=54
Превышен интервал ожидания для запроса.

Статистика Ping для 192.0.2.1:
    Пакетов: отправлено = 2, получено = 1, потеряно = 1
    (50% потерь)
Приблизительное время приема-передачи в мс:
    Минимальное = 8мсек, Максимальное = 8 мсек, Среднее = 8 мсек
"""
MACOS = "PING h (192.0.2.1): 56 data bytes\n"


@pytest.mark.parametrize(
    ("text", "one_way_ms"),
    [
        (LINUX + reply(2, 8) + "4 packets transmitted, 1 received\n" * 2, [inf, 4, inf, inf]),
        (MACOS + reply(1, 8) + "Request timeout for icmp_seq 2\n", [inf, 4, inf]),
        (MACOS + "Request timeout for icmp_seq 0\n" + reply(1, 8) + reply(0, 1200), [600, 4]),
        (LINUX + reply(1, 8) + reply(1, 9).replace("ms", "ms (DUP!)"), [4]),
        (LINUX + f"[1700000000.1] {reply(1, 8)}From h icmp_seq=2 Host Unreachable\n", [4, inf]),
        (reply(65534, 8) + reply(0, 6), [4, inf, 3]),
        (LINUX + reply(1, 8) + reply(2, 6) + LINUX + reply(1, 2), [4, 3, 1]),
        (MACOS + reply(0, "8,5").replace("icmp_", "").replace("time", "temps"), [4.25]),
        ("Pinging h with 32 bytes:\nRequest timed out.\nReply from h: time=8ms TTL=9\n", [inf, 4]),
        (reply(1, 8) + reply(1, 6) + reply(1, 4), [4, 3, 2]),
        (MACOS + reply(0, 8) + reply(1, 6) + reply(0, 90), [4, 3]),
        (
            LINUX + reply(2, 8) + "3 Pakete übertragen, 1 empfangen, 66% Paketverlust\n",
            [inf, 4, inf],
        ),
        ("PING h(h (::1)) 56 data bytes\n" + reply(1, 8), [4]),
        ("PING h (::1) from ::2 eth0: 56 data bytes\n" + reply(1, 8), [4]),
        (WINDOWS * 2, [4, inf, 0.25] * 2),
        (RUSSIAN.encode("cp866"), [4, inf]),
        (RUSSIAN, [4, inf]),
    ],
)
def test_every_probe_that_ping_sent_is_one_message(write, text, one_way_ms):
    assert (1e3 * read_link_trace(write(text))).tolist() == pytest.approx(one_way_ms)


@pytest.mark.parametrize(
    ("text", "message"),
    [(LINUX + "5 packets transmitted\n", "no reply"), (reply(1, 8) + reply(10**8, 8), "at most")],
)
def test_a_ping_log_with_no_replies_or_too_many_probes_is_refused(write, text, message):
    with pytest.raises(InputError, match=message):
        read_link_trace(write(text))


@pytest.mark.parametrize(
    ("name", "round_trips_ms"),
    [
        ("ping_linux_ipv6.txt", [20, 22]),
        ("ping_mac_duplicates.txt", [2, 4]),
        ("ping_french_cp850.txt", [20, inf, 24]),
        ("ping_french_utf8.txt", [20, inf, 24]),
    ],
)
def test_no_loss_and_no_restart_is_invented(samples, name, round_trips_ms):
    assert (2e3 * read_link_trace(samples / name)).tolist() == pytest.approx(round_trips_ms)


def test_a_reading_is_checked_against_pings_own_totals(write):
    with pytest.raises(InputError, match=r"line 7: .* say 3 sent and 3 received.* show 3 and 1"):
        read_link_trace(write(re.sub("Reply.*8ms.*\n", "", WINDOWS)))
    replies = "".join(reply(number, 8) for number in range(1, 200))
    one_late = write(LINUX + replies + "200 packets transmitted, 200 received, 0% packet loss\n")
    assert "show 200 and 199" in link_trace_of(one_late).warnings[0]


@pytest.mark.parametrize("header", ["uplink_delay_ms,downlink_delay_ms", "UL (ms),owd_down_ms"])
def test_each_way_can_have_its_own_delays(write, header):
    path = write(f"{header},rtt_ms\n30,10,40\nlost,12,\n")
    assert read_link_trace(path, "uplink").tolist() == [0.03, inf]
    assert read_link_trace(path, "downlink").tolist() == [0.01, 0.012]
    with pytest.raises(InputError, match="expected 'uplink' or 'downlink'"):
        read_link_trace(path)
