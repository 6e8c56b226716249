<?xml version="1.0" encoding="UTF-8"?>
<deploy xmlns="http://www.apache.org/ode/schemas/dd/2007/03" xmlns:order="urn:example:order"
        xmlns:partners="urn:example:order:partners">
  <process name="order:Order">
    <active>true</active>
    <provide partnerLink="customer"><service name="order:Order" port="OrderPort"/></provide>
    <invoke partnerLink="inventory"><service name="partners:Inventory" port="InventoryPort"/></invoke>
    <invoke partnerLink="payment"><service name="partners:Payment" port="PaymentPort"/></invoke>
  </process>
</deploy>
