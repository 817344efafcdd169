export interface PanelProps {
  bucket: string;
  mayEdit: boolean;
}
