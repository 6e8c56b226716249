<?xml version="1.0" encoding="UTF-8"?>
<deploy xmlns="http://www.apache.org/ode/schemas/dd/2007/03" xmlns:booking="urn:example:booking"
        xmlns:partners="urn:example:booking:partners">
  <process name="booking:Booking">
    <active>true</active>
    <provide partnerLink="customer"><service name="booking:Booking" port="BookingPort"/></provide>
    <invoke partnerLink="hotel"><service name="partners:Hotel" port="HotelPort"/></invoke>
    <invoke partnerLink="billing"><service name="partners:Billing" port="BillingPort"/></invoke>
  </process>
</deploy>
