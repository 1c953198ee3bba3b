// Fill in these two functions for your radio. As they stand, they suit a radio module that passes
// the bytes of the serial port through, on a channel that loses no byte within a frame.

// Broadcast one frame.
void radio_send(const void *frame, uint8_t size)
{
    Serial.write((const uint8_t *)frame, size);
}

// Read one frame and return true, or return false at once if none has arrived.
bool radio_receive(void *frame, uint8_t size)
{
    return Serial.available() >= size && Serial.readBytes((uint8_t *)frame, size) == size;
}
