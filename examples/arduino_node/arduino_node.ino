// A node of a two-hop network. As a source, it takes a reading several times in each horizon and
// hands copies to the relays that it meets. As a relay, it carries the copies of other sources.
//
// First fill in radio.h, and write relay.h into this folder from any policy with a deadline:
//
//     import twohop_control as th
//     net = th.Network([51, 50, 50], 1.6e-4, [1e-4, 2e-4, 1.5e-4])    # rates per second
//     th.leases(net, 3600, 0.99).save("relay.h", tick=0.001)          # millis() is the clock
//
// A hand-over takes four frames: the relay's HELLO, the source's ASK, the relay's WANT and the COPY.
#include <EEPROM.h>
#include "radio.h"
#include "relay.h"

// Give each board its own address, and its class as the comment in relay.h numbers the classes.
const uint8_t ADDRESS = 1, RELAY_CLASS = 0, DESTINATION = 0, EVERYONE = 255;
const bool IS_SOURCE = true, IS_RELAY = true;
const uint8_t MESSAGES = 4, PLACES = 8, NEIGHBOURS = 8;
const uint32_t HELLO_EVERY = 1000, MEETING_ENDS_AFTER = 5000;
static_assert(relay_packets == 1, "this sketch sends whole messages, and no coded packets");

enum Kind : uint8_t { HELLO, ASK, WANT, COPY };

struct Reading {
    uint8_t source;
    uint16_t number;
    int16_t value;
};

struct Frame {
    Kind kind;
    uint8_t from, to, relay_class;
    Reading reading;
    uint32_t life;  // of a copy, in ms from now
};

// Something that lasts for `life` ms from `since`. Differences stay right when millis() wraps.
struct Span {
    uint32_t since, life;
    uint32_t age() const { return millis() - since; }
    bool lasts() { return (life = age() < life ? life : 0); }
};

struct Message { Span span; Reading reading; relay_message memory; } messages[MESSAGES];
struct Copy { Span span; Reading reading; } copies[PLACES];
struct Neighbour { Span span; uint8_t address; } neighbours[NEIGHBOURS];
Span until_hello, until_reading;
uint16_t readings;

// What another build has stored may belong to another policy.
const char BUILD[] = __DATE__ __TIME__;

void transmit(Kind kind, uint8_t to, const Reading &reading, uint32_t life)
{
    const Frame frame = {kind, ADDRESS, to, RELAY_CLASS, reading, life};
    radio_send(&frame, sizeof frame);
}

// ---- The source's side

// millis() starts again at a reboot, so a message is stored with its age in the place of its start.
// The time from the last store to the reboot is lost, unless you add it from a real-time clock.
// EEPROM lasts about 100,000 writes, so a busy node should store less often, or store in FRAM.
void store()
{
    for (uint8_t i = 0; i < MESSAGES; i++) {
        Message stored = messages[i];
        stored.span.since = stored.span.life ? stored.span.age() : 0;
        EEPROM.put(sizeof BUILD + i * sizeof stored, stored);
    }
    EEPROM.put(0, BUILD);
}

void restore()
{
    char build[sizeof BUILD];
    if (memcmp(EEPROM.get(0, build), BUILD, sizeof BUILD))
        return;
    for (Message &message : EEPROM.get(sizeof BUILD, messages)) {
        message.span.since = millis() - message.span.since;
        if (message.reading.number >= readings) {
            readings = message.reading.number + 1;
            until_reading = {message.span.since, relay_horizon / MESSAGES};
        }
    }
}

void begin_message(int16_t value)
{
    Message &message = messages[readings % MESSAGES];
    message.span = {millis(), relay_horizon};
    message.reading = {ADDRESS, readings++, value};
    relay_start(&message.memory);
    store();
}

// The relay has answered, so the link works. Only now may the policy pay for a copy.
void offer(const Frame &want)
{
    Message &message = messages[want.reading.number % MESSAGES];
    if (message.reading.number != want.reading.number || !message.span.lasts())
        return;
    const uint32_t now = message.span.age();
    const uint32_t expiry = relay_offer(&message.memory, now, want.relay_class, random());
    if (expiry) {
        // The relay does not know when the message began, so it gets the remaining life.
        transmit(COPY, want.from, message.reading, expiry - now);
        store();
    }
}

// ---- The relay's side

// A free place for a copy of this reading. There is none if the relay holds one already.
Copy *place_for(const Reading &reading)
{
    Copy *place = nullptr;
    for (Copy &copy : copies) {
        if (!copy.span.lasts())
            place = &copy;
        else if (copy.reading.source == reading.source && copy.reading.number == reading.number)
            return nullptr;
    }
    return IS_RELAY ? place : nullptr;
}

// ---- Both sides

// Whether this HELLO begins a meeting. A policy must be asked only once in each meeting.
bool begins_meeting(uint8_t address)
{
    Neighbour *stalest = neighbours;
    for (Neighbour &neighbour : neighbours) {
        if (neighbour.span.lasts() && neighbour.address == address) {
            neighbour.span.since = millis();
            return false;
        }
        if (!neighbour.span.life || (stalest->span.life && neighbour.span.age() > stalest->span.age()))
            stalest = &neighbour;
    }
    *stalest = {{millis(), MEETING_ENDS_AFTER}, address};
    return true;
}

void meet(uint8_t address)
{
    for (Message &message : messages)
        if (message.span.lasts())
            transmit(address == DESTINATION ? COPY : ASK, address, message.reading, 0);
    for (Copy &copy : copies)
        if (copy.span.lasts() && address == DESTINATION)
            transmit(COPY, address, copy.reading, 0);
}

void hear(const Frame &frame)
{
    if (frame.kind == HELLO && begins_meeting(frame.from))
        meet(frame.from);
    if (frame.to != ADDRESS)
        return;
    Copy *place = place_for(frame.reading);
    if (frame.kind == ASK && place)
        transmit(WANT, frame.from, frame.reading, 0);
    if (frame.kind == WANT)
        offer(frame);
    if (frame.kind == COPY && place)  // the destination uses frame.reading here instead
        *place = {{millis(), frame.life}, frame.reading};
}

void setup()
{
    Serial.begin(9600);
    randomSeed(analogRead(A1) * 256L + ADDRESS);  // A1 is left unconnected
    restore();
}

void loop()
{
    Frame frame;
    if (radio_receive(&frame, sizeof frame))
        hear(frame);
    if (IS_SOURCE && !until_reading.lasts()) {
        until_reading = {millis(), relay_horizon / MESSAGES};
        begin_message(analogRead(A0));
    }
    if (!until_hello.lasts()) {
        until_hello = {millis(), HELLO_EVERY};
        transmit(HELLO, EVERYONE, {}, 0);
    }
    for (Copy &copy : copies)
        copy.span.lasts();  // so that an old copy does not come back when millis() wraps
}
