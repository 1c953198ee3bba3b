/* Offers the meetings in meetings.h to p.h on an ATmega328P. The serial port gets each expiry,
 * and then the size of a message, the deepest stack and the most cycles of one call. */
#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/pgmspace.h>
#include <avr/sleep.h>
#include "meetings.h"

enum { FIRST, NOW, RELAY, ROW, DRAW, PAINT = 0xa5, PAINTED = 400, PRESCALER = 64 };
extern const uint16_t message_bytes;
void start(uint32_t at);
uint32_t offer(uint32_t now, uint8_t row, uint32_t draw);

static void put(char letter)
{
    loop_until_bit_is_set(UCSR0A, UDRE0);
    UDR0 = letter;
}

static void print(uint32_t number)
{
    int8_t shift;
    put('=');
    for (shift = 28; shift >= 0; shift -= 4)
        put("0123456789abcdef"[number >> shift & 15]);
    put('\n');
}

int main(void)
{
    volatile uint8_t *const top = (uint8_t *)SP;
    uint32_t slowest = 0;
    uint16_t i, depth;
    for (i = 0; i < PAINTED; i++)
        top[-(int)i] = PAINT;
    UCSR0A = 1 << U2X0;
    UCSR0B = 1 << TXEN0;
    TCCR1B = 3; /* the timer counts once in 64 cycles */
    for (i = 0; i < sizeof meetings / sizeof *meetings; i++) {
        const uint32_t *meeting = meetings[i];
        uint32_t expiry, counts;
        if (pgm_read_dword(meeting + FIRST))
            start(pgm_read_dword(meeting + FIRST) - 1);
        TCNT1 = 0;
        TIFR1 = 1 << TOV1;
        expiry = offer(pgm_read_dword(meeting + NOW), pgm_read_byte(meeting + ROW),
                       pgm_read_dword(meeting + DRAW));
        counts = TIFR1 & 1 << TOV1 ? 65536 : TCNT1 + 1UL;
        slowest = counts > slowest ? counts : slowest;
        print(expiry);
    }
    for (depth = PAINTED; top[1 - (int)depth] == PAINT; depth--)
        ;
    print(message_bytes);
    print(depth);
    print(slowest * PRESCALER);
    cli();
    sleep_mode(); /* with interrupts off, this ends the simulation */
    return 0;
}
