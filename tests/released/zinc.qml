<!DOCTYPE qgis>
<qgis version="3.22.0" styleCategories="Symbology">
  <pipe>
    <rasterrenderer classificationMin="166.09396301269533" classificationMax="1160.7855273437501" type="singlebandpseudocolor" band="1" opacity="1">
      <minMaxOrigin>
        <limits>None</limits>
      </minMaxOrigin>
      <rastershader>
        <colorrampshader colorRampType="INTERPOLATED" classificationMode="1" clip="0" minimumValue="166.09396301269533" maximumValue="1160.7855273437501" labelPrecision="0">
          <colorramp type="gradient" name="[source]">
            <Option type="Map">
              <Option type="QString" name="color1" value="68,1,84,255" />
              <Option type="QString" name="color2" value="253,231,37,255" />
              <Option type="QString" name="discrete" value="0" />
              <Option type="QString" name="rampType" value="gradient" />
              <Option type="QString" name="stops" value="0.1;72,36,117,255:0.2;65,68,135,255:0.3;53,95,141,255:0.4;42,120,142,255:0.5;33,145,140,255:0.6;34,168,132,255:0.7;68,191,112,255:0.8;122,209,81,255:0.9;189,223,38,255" />
            </Option>
          </colorramp>
          <item value="166.09396301269533" color="#440154" alpha="255" label="166" />
          <item value="265.5631194458008" color="#482475" alpha="255" label="266" />
          <item value="365.03227587890626" color="#414487" alpha="255" label="365" />
          <item value="464.5014323120118" color="#355f8d" alpha="255" label="465" />
          <item value="563.9705887451173" color="#2a788e" alpha="255" label="564" />
          <item value="663.4397451782227" color="#21918c" alpha="255" label="663" />
          <item value="762.9089016113282" color="#22a884" alpha="255" label="763" />
          <item value="862.3780580444337" color="#44bf70" alpha="255" label="862" />
          <item value="961.8472144775392" color="#7ad151" alpha="255" label="962" />
          <item value="1061.3163709106448" color="#bddf26" alpha="255" label="1061" />
          <item value="1160.7855273437501" color="#fde725" alpha="255" label="1161" />
        </colorrampshader>
      </rastershader>
    </rasterrenderer>
  </pipe>
</qgis>
