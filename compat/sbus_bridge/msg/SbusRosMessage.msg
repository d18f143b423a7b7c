Header header
uint16[16] channels  # 192 to 1792; the first is the throttle, and the fifth arms
bool digital_channel_1
bool digital_channel_2
bool frame_lost
bool failsafe        # the receiver has lost the transmitter
