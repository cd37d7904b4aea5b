"""What LoRaWAN and satellite networks deliver, by webhook or MQTT. Imported only if the settings ask."""
