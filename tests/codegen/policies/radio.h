// The sketch's radio, which hears the frames in script.h and also sets the clock.
// Each frame that is sent goes to the serial port. Relays with an even address answer an ASK.
#include <avr/sleep.h>
#include "script.h"

enum { TIME, KIND, FROM, CLASS, NUMBER, LIFE, SILENCE = 8, REBOOT, END };
extern volatile unsigned long timer0_millis;
static uint16_t line __attribute__((section(".noinit")));
static uint8_t answers[8][13], waiting;

void initVariant()
{
    TIMSK0 = 0;
    if (pgm_read_dword(&script[line % (sizeof script / sizeof *script)][KIND]) != REBOOT)
        line = 0;
    timer0_millis = pgm_read_dword(&script[line++][TIME]);
}

void radio_send(const void *frame, uint8_t size)
{
    const uint8_t *bytes = (const uint8_t *)frame;
    if (!bytes[0])
        return;
    UBRR0 = 0;
    Serial.print('=');
    for (uint8_t i = 0; i < size + 4; i++)
        Serial.print(256 + (i < size ? bytes[i] : (uint8_t)(millis() >> 8 * (i - size))), HEX);
    Serial.print('\n');
    Serial.flush();
    if (bytes[0] == 1 && bytes[2] % 2 == 0) {
        uint8_t *want = (uint8_t *)memcpy(answers[waiting++], frame, size);
        want[0] = 2, want[1] = bytes[2], want[2] = bytes[1];
        want[3] = pgm_read_byte(&script[line - 1][CLASS]);
    }
}

bool radio_receive(void *frame, uint8_t size)
{
    uint32_t row[6];
    if (waiting)
        return memcpy(frame, answers[--waiting], size);
    memcpy_P(row, script[line], sizeof row);
    if (row[KIND] >= REBOOT)
        cli();
    if (row[KIND] == REBOOT)
        asm("jmp 0");
    if (row[KIND] == END)
        sleep_mode();  // with interrupts off, this ends the simulation
    line++;
    timer0_millis = row[TIME];
    const uint8_t from = row[FROM], heard[9] = {
        (uint8_t)row[KIND], from, 1, (uint8_t)row[CLASS], from, (uint8_t)row[NUMBER]};
    memcpy(frame, heard, 9);
    memcpy((uint8_t *)frame + 9, row + LIFE, 4);
    return row[KIND] != SILENCE;
}
